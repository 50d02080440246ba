// Colours HCL and CEL, a line at a time. It is for the eye only.

import { el } from "./dom.js";

const token = new RegExp([
  /(?<comment>#.*|\/\/.*)/, /(?<string>"(?:[^"\\]|\\.)*"?)/, /(?<constant>\b(?:\d[\d.]*|true|false|null)\b)/,
  /(?<keyword>^\s*[a-z_]+(?=\s+["{]))/, /(?<key>^\s*\w+(?=\s*=[^=]))/, /(?<operator>&&|\|\||[=!<>]=|!|\b(?:for|in|if)\b)/,
  /(?<builtin>\b[a-z][A-Za-z_]*(?=\()|(?<![\w.])(?:hierarchy|type|local)(?=\.))/,
  /(?<type>\b(?=[bdnst])(?<=[=(] {0,40})(?:string|number|bool|timestamp|date|duration)\b(?![.(]))/,
].map((part) => part.source).join("|"), "g");

const longestColoured = 2000;

// coloured makes its own text nodes, since the editor needs each character to stay in its column.
/** @param {string} line */
export function coloured(line) {
  const parts = [];
  let at = 0;
  for (const match of line.length > longestColoured ? [] : line.matchAll(token)) {
    const kind = Object.keys(match.groups ?? {}).find((name) => match.groups?.[name] !== undefined);
    parts.push(new Text(line.slice(at, match.index)), el(`span.${kind}`, new Text(match[0])));
    at = match.index + match[0].length;
  }
  return [...parts, new Text(line.slice(at))];
}

// terms starts a line after each && that is outside any bracket or string.
/** @param {string} cel */
export function terms(cel) {
  let depth = 0;
  return cel.replace(/"(?:[^"\\]|\\.)*"|[([{]|[)\]}]| && /g, (part) => {
    depth += Number("([{".includes(part)) - Number(")]}".includes(part));
    return part === " && " && depth === 0 ? " &&\n" : part;
  });
}
