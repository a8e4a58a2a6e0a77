import { csvCell } from "../../inventory/formula-escape.js";
import type { ShownEvent } from "./query.js";

export const CSV_HEADER = "id,time,actor,via,from,action,resource,resource_count,resources,outcome,details\r\n";

/** A line break or a tab could start a cell of its own in a spreadsheet that splits at something other than commas. */
function cell(value: string | number = ""): string {
  return csvCell(String(value).replace(/[\p{Cc}\u2028\u2029]/gu, " "));
}

export function csvLine(event: ShownEvent): string {
  const { id, time, actor, action, resource, resource_count, resources, outcome, details } = event;
  const what = [action, resource, resource_count, resources?.join(" "), outcome, details && JSON.stringify(details)];
  return `${[id, time, actor.name, actor.via, actor.from, ...what].map((value) => cell(value)).join(",")}\r\n`;
}
