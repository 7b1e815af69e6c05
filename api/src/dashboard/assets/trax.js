// Adds to pages that work without it: live updates, the viewer's time zone, a theme switch, selecting rows, and the key for search.
"use strict";

const REFRESH_MS = 2000;
const POST_PATIENCE_MS = 30_000;
const root = document.documentElement;
const all = (within, selector) => [...within.querySelectorAll(selector)];

// Storage may be switched off.
function remembered(theme) {
  try {
    if (theme) localStorage.setItem("trax.theme", theme);
    return localStorage.getItem("trax.theme");
  } catch {
    return theme;
  }
}

// This runs before the page is drawn, so that it never flashes in the other theme.
root.dataset.theme = remembered() ?? "";

function switchTheme() {
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = remembered(isDark ? "light" : "dark");
}

const formats = Object.fromEntries(
  Object.entries({
    full: { dateStyle: "medium", timeStyle: "long" },
    brief: { dateStyle: "medium", timeStyle: "short" },
    exact: { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" },
    precise: { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3, hourCycle: "h23" },
    clock: { timeStyle: "short" },
    day: { weekday: "short", hour: "numeric" },
  }).map(([style, options]) => [style, new Intl.DateTimeFormat(undefined, options)]),
);
const relative = new Intl.RelativeTimeFormat("en", { style: "narrow", numeric: "auto" });

function fromNow(date) {
  const seconds = (date - Date.now()) / 1000;
  const units = [["day", 86400], ["hour", 3600], ["minute", 60]];
  const [unit, length] = units.find(([, length]) => Math.abs(seconds) >= length * (length > 3600 ? 2 : 1)) ?? ["second", 1];
  return relative.format(Math.trunc(seconds / length), unit);
}

function localize(page) {
  for (const time of all(page, "time")) {
    const date = new Date(time.dateTime);
    time.textContent = formats[time.dataset.style]?.format(date) ?? fromNow(date);
    time.title = formats.full.format(date);
  }
  for (const title of all(page, "title[data-at]")) {
    title.textContent = `${formats.brief.format(new Date(title.dataset.at))}: ${title.textContent}`;
  }
}

// The address holds times in UTC, so that a link means the same to everyone.
function localizeFilters(form) {
  const inputs = all(form, "[type=datetime-local]");
  for (const input of inputs.filter(({ value }) => value)) {
    const date = new Date(`${input.value}Z`);
    input.value = new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  }
  form.addEventListener("formdata", ({ formData }) => {
    for (const { name, value } of inputs) if (value) formData.set(name, new Date(value).toISOString());
    for (const [name, value] of [...formData]) if (!value) formData.delete(name);
  });
}

const boxes = (form) => all(form, "[type=checkbox][name=id]");

function showSelection(form) {
  const count = boxes(form).filter(({ checked }) => checked).length;
  for (const box of all(form, "[data-all]")) {
    Object.assign(box, { hidden: false, checked: count > 0 && count === boxes(form).length });
    box.indeterminate = count > 0 && !box.checked;
  }
  for (const button of all(form, "[data-needs-selection]")) button.disabled = count === 0;
  for (const label of all(form, "[data-count]")) label.textContent = `${count} selected`;
}

// Changes `old` into `fresh` and keeps its nodes, which hold the scroll, the focus and what was typed.
function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue && !isSelected(old)) old.nodeValue = fresh.nodeValue;
    return;
  }
  // New rows would push selected ones off the page.
  if (old.matches("textarea, table:has([name=id]:checked)")) return;
  for (const { name } of [...old.attributes]) if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  morphChildren(old, fresh);
}

function morphChildren(old, fresh) {
  const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""} ${node.getAttribute?.("name") ?? ""} ${node.nodeName === "BUTTON" && node.value}`;
  let next = old.firstChild;
  const dropUntil = (end) => {
    while (next !== end) {
      const gone = next;
      next = next.nextSibling;
      if (!isSelected(gone)) gone.remove();
    }
  };
  for (const wanted of [...fresh.childNodes]) {
    let match = next;
    while (match && identity(match) !== identity(wanted)) match = match.nextSibling;
    if (match) {
      dropUntil(match);
      next = match.nextSibling;
      morph(match, wanted);
    } else {
      old.insertBefore(wanted, next);
    }
  }
  dropUntil(null);
}

const isSelected = (node) => !getSelection().isCollapsed && getSelection().containsNode(node, true);

async function refresh(main) {
  const response = await fetch(location.href, { headers: { "trax-live": "1" }, signal: AbortSignal.timeout(30_000) });
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main[data-live]");
  if (!fresh) throw new Error(`The page answered ${response.status}.`);
  localize(fresh);
  all(fresh, "form").forEach(showSelection);
  morphChildren(main, fresh);
  all(main, "form").forEach(showSelection);
}

async function keepFresh(main) {
  const warning = document.getElementById("stale");
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    if (!document.hidden) warning.hidden = await refresh(main).then(() => true, () => false);
  }
}

document.addEventListener("change", ({ target }) => {
  if (target.matches("[data-all]")) for (const box of boxes(target.form)) box.checked = target.checked;
  if (target.form) showSelection(target.form);
});

document.addEventListener("keydown", (event) => {
  const search = document.getElementById("search");
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.altKey || !search) return;
  if (event.target.matches("input:not([type=checkbox]), select, textarea")) return;
  event.preventDefault();
  search.focus();
  search.select();
});

// A second click would start a second run. It may come once the first must have been given up.
let postedAt = 0;
document.addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
  if (Date.now() - postedAt < POST_PATIENCE_MS) event.preventDefault();
  else postedAt = Date.now();
});

addEventListener("pageshow", () => {
  postedAt = 0;
  // So that reloading the answer to a form does not post it again.
  history.replaceState(null, "", location.href);
});

document.addEventListener("DOMContentLoaded", () => {
  localize(document);
  all(document, "form.filters").forEach(localizeFilters);
  all(document, "form").forEach(showSelection);
  for (const button of all(document, "#theme")) Object.assign(button, { hidden: false, onclick: switchTheme });
  for (const link of all(document, "[data-follow]")) location.replace(link.href);
  document.querySelector("[aria-invalid]")?.focus();
  all(document, "main[data-live]").forEach(keepFresh);
});
