// Designs as CSV, in the columns and with the escaping of `Answer.to_csv`.

import { columns } from "./columns.js";
import { html } from "./dom.js";

function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^([\t\r]|\s*[=+\-@])/.test(value) ? `'${value}` : value; // or a spreadsheet runs it
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function downloadCsv(designs, filename) {
  const kept = columns.filter(({ spelt }) => !spelt);
  const rows = [
    kept.map(({ title }) => title),
    ...designs.map((design) => kept.map(({ index }) => design[index])),
  ];
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  html("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
