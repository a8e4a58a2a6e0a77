import { distance } from "fastest-levenshtein";
import { quoted } from "./names.js";
import { BadRowsError, FIELD_NAMES, type FieldName } from "./rows.js";

const fold = (heading: string) => heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
const letters = (word: string) => [...word].sort().join("");

const FIELDS = new Map(FIELD_NAMES.map((name) => [fold(name), name]));
const READ_ONLY = ["certificate", "importedfor", "status"];
const LONGEST_HEADING = 200;

const OTHER_WORDS: Partial<Record<FieldName, readonly string[]>> = {
  system_name: ["host", "hostname", "fqdn", "name"],
  host_platform: ["platform"],
  common_name: ["cn"],
  subject_alternative_name: ["san", "sans", "altnames", "subjectaltname", "subjectaltnames"],
};

export function fieldNamed(heading: string): FieldName | undefined {
  return heading.length > LONGEST_HEADING ? undefined : FIELDS.get(fold(heading));
}

/** The field that an unknown heading was probably meant to be, given those that are there already. */
export function fieldMeantBy(heading: string, present: readonly (FieldName | undefined)[]): FieldName | undefined {
  const typed = fold(heading.slice(0, LONGEST_HEADING));
  return FIELD_NAMES.find((name) => {
    if (present.includes(name)) return false;
    const field = fold(name);
    // Stricter than a suggestion in an error, since this one refuses the file: "building" is no slip for "binding".
    const mistyped = distance(typed, field) <= (field.length > 8 ? 2 : 1) || letters(typed) === letters(field);
    return mistyped || OTHER_WORDS[name]?.includes(typed);
  });
}

/** The field under each heading. Headings that are no field go into `ignored`. */
export function fieldsUnder(headings: readonly string[], line: number, ignored: Set<string>) {
  const fields = headings.map(fieldNamed);
  const problems = headings.flatMap((heading, index) => {
    const field = fields[index];
    if (field) return fields.indexOf(field) < index ? { line, field, message: "is given twice" } : [];
    if (heading.trim() === "" || READ_ONLY.includes(fold(heading))) return [];
    const meant = fieldMeantBy(heading, fields);
    if (meant) return { line, message: `${quoted(heading)} is not a field; did you mean ${meant}?` };
    ignored.add(quoted(heading));
    return [];
  });
  if (problems.length > 0) throw new BadRowsError(problems);
  return fields;
}
