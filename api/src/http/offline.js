// Shows the fallback when GraphiQL's scripts fail to load, or for as long as they hang.
{
  const PATIENCE_MS = 10_000;
  const [ide, offline, sdl] = ["graphiql", "offline", "sdl"].map((id) => document.getElementById(id));
  const show = (isOffline) => {
    offline.hidden = !isOffline;
    ide.hidden = isOffline;
  };

  const url = (location.origin + location.pathname).replaceAll("'", "%27");
  document.getElementById("curl").textContent = `curl '${url}' -H 'Content-Type: application/json' -d '{"query":"{ __typename }"}'`;
  if (sdl) offline.querySelector("a").href = URL.createObjectURL(new Blob([sdl.textContent]));

  const timer = setTimeout(show, PATIENCE_MS, true);
  document.querySelector("script[type=module]").addEventListener("error", () => show(true));
  new MutationObserver(() => {
    clearTimeout(timer);
    show(false);
  }).observe(ide, { childList: true });
}
