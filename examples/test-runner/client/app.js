// Lists the crates, queues their tests, and shows each result as it is announced.

const PATH = "/trax/graphql";
const PROJECTS = "{ discover { discoverTestProjects { projects { name projectPath } } } }";
const RUN = "mutation ($input: RunTestsInput!) { dispatch { runTests(input: $input) { externalId } } }";
const ENDINGS = ["onTrainCompleted(externalId: $job) { output }", "onTrainFailed(externalId: $job) { failureReason }"];

async function ask(query, variables) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(PATH, { method: "POST", headers, body: JSON.stringify({ query, variables }) });
  const { data, errors } = await response.json();
  if (errors) throw new Error(errors[0].message);
  return data;
}

/** The job's report. A subscription by id also delivers what has already happened. */
function reportOf(job) {
  const socket = new WebSocket(location.origin.replace("http", "ws") + PATH, "graphql-transport-ws");
  const send = (message) => socket.send(JSON.stringify(message));
  const subscribe = (field) => send({ type: "subscribe", id: field, payload: { query: `subscription ($job: String!) { ending: ${field} }`, variables: { job } } });
  return new Promise((resolve, reject) => {
    socket.onopen = () => send({ type: "connection_init" });
    socket.onclose = () => reject(new Error("the hub has gone"));
    socket.onmessage = ({ data }) => {
      const { type, payload } = JSON.parse(data);
      const ending = payload?.data?.ending;
      if (type === "connection_ack") ENDINGS.forEach(subscribe);
      else if (ending?.output) resolve(JSON.parse(ending.output));
      else if (type === "next" || type === "error") reject(new Error(ending?.failureReason ?? JSON.stringify(payload)));
    };
  }).finally(() => socket.close());
}

async function run(project, row) {
  const [button, status, log] = row.querySelectorAll("button, output, pre");
  const show = (text, succeeded, lines = []) => {
    [status.textContent, status.dataset.succeeded, log.textContent] = [text, succeeded, lines.join("\n")];
    button.disabled = succeeded === undefined;
  };
  show("running…");
  try {
    const { dispatch } = await ask(RUN, { input: { projectName: project.name, projectPath: project.projectPath } });
    const { passed, failed, durationSeconds, succeeded, log } = await reportOf(dispatch.runTests.externalId);
    show(`${passed} passed, ${failed} failed in ${durationSeconds.toFixed(1)} s`, succeeded, succeeded ? [] : log);
  } catch (error) {
    show(error.message, false);
  }
}

try {
  for (const project of (await ask(PROJECTS)).discover.discoverTestProjects.projects) {
    const row = document.querySelector("template").content.firstElementChild.cloneNode(true);
    row.querySelector("b").textContent = project.name;
    row.querySelector("button").onclick = () => run(project, row);
    document.querySelector("ul").append(row);
  }
} catch (error) {
  document.querySelector("[role=alert]").textContent = error.message;
}
