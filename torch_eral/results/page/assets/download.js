// Designs as CSV, in the columns and with the escaping of `Answer.to_csv`.

import { html } from "./dom.js";
import { columns } from "./state.js";

function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^([\t\r]|\s*[=+\-@])/.test(value) ? `'${value}` : value; // or a spreadsheet runs it
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function downloadCsv(designs, filename) {
  const rows = [columns.map(({ title }) => title), ...designs];
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  html("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
