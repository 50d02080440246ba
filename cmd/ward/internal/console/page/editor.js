// A text area, with colours and line numbers painted behind the part that is in view.

import { byId, el, fill } from "./dom.js";
import { coloured } from "./highlight.js";

const area = byId("editor"), painted = byId("painted");
let lines = [""];
/** @type {Map<number | undefined, string>} */
let marks = new Map();

const lineHeight = () => parseFloat(getComputedStyle(area).lineHeight);

function paint() {
  const height = lineHeight(), first = Math.max(0, Math.floor(area.scrollTop / height) - 1);
  const inView = lines.slice(first, first + Math.ceil(area.clientHeight / height) + 2);
  fill(painted, inView.map((line, i) =>
    el(`div.line.${marks.get(first + i + 1) ?? "sound"}`, el("span.number", first + i + 1), el("span.text", coloured(line)))));
  painted.style.setProperty("--down", `${first * height - area.scrollTop}px`);
  painted.style.setProperty("--across", `${-area.scrollLeft}px`);
}

function reread() {
  lines = area.value.split("\n");
  paint();
}

export const text = () => area.value;

/** @type {(content: string, readOnly: boolean) => void} */
export function setText(content, readOnly) {
  Object.assign(area, { value: content, readOnly });
  area.setSelectionRange(0, 0);
  area.scrollTo(0, 0);
  reread();
}

// mark takes each line's severity, by its number.
/** @param {typeof marks} severities */
export function mark(severities) {
  marks = severities;
  paint();
}

// goTo counts from 1, and columns in code points, as diagnostics do.
export function goTo(line = 1, column = 1) {
  const before = lines.slice(0, line - 1).reduce((length, passed) => length + passed.length + 1, 0);
  const at = before + [...(lines[line - 1] ?? "")].slice(0, column - 1).join("").length;
  area.setSelectionRange(at, at);
  area.focus();
  area.scrollTop = (line - 1) * lineHeight() - area.clientHeight / 3;
}

// keepIndent leaves Tab alone, so that the keyboard can always get out.
/** @param {KeyboardEvent} event */
function keepIndent(event) {
  if (event.key !== "Enter" || event.isComposing || event.ctrlKey || event.metaKey || area.readOnly) return;
  const before = area.value.slice(0, area.selectionStart);
  const indent = /^[ \t]*/.exec(before.slice(before.lastIndexOf("\n") + 1))?.[0];
  // Nothing else inserts text that can be undone.
  if (indent && document.execCommand("insertText", false, `\n${indent}`)) event.preventDefault();
}

/** @param {() => void} onInput */
export function startEditor(onInput) {
  area.onscroll = paint;
  area.onkeydown = keepIndent;
  area.oninput = () => {
    reread();
    onInput();
  };
  new ResizeObserver(paint).observe(area);
}
