import { SCRIPT } from "../script/index.js";

export const ssmDocumentName = (deployment: string) => `${deployment}-linux`;

/** The key of the tag that lets a deployment command a host. Its value is the deployment's name. */
export const SSM_HOST_TAG = "certwheel";

/** What the document prints in place of running a command that arrives after its `startBy`. */
export const TOO_LATE = "certwheel-too-late";

/**
 * SSM pastes a parameter into the script as it is, and expands `{{ssm:...}}` in it. So free text holds only these
 * characters, with every other byte as an octal escape, and stands between single quotes.
 */
const PLAIN = "A-Za-z0-9 /._,:*=+@-";
const ESCAPED_TEXT = `^[\\\\${PLAIN}]*$`;
const NOT_PLAIN = new RegExp(`[^${PLAIN}]`, "gu");

export function escapeText(text: string): string {
  const octal = (byte: number) => `\\0${byte.toString(8).padStart(3, "0")}`;
  return text.replace(NOT_PLAIN, (character) => [...Buffer.from(character)].map(octal).join(""));
}

/** The script's variables, each with what its parameter may hold. */
const INPUTS = {
  step: "^(inspect|request|install|activate|rollback|cleanup|discard)$",
  id: "^[0-9a-z][0-9a-z-]*$",
  system_name: ESCAPED_TEXT,
  common_name: ESCAPED_TEXT,
  cert_path: ESCAPED_TEXT,
  key_path: ESCAPED_TEXT,
  leaf_path: ESCAPED_TEXT,
  ca_path: ESCAPED_TEXT,
  pre_hooks: ESCAPED_TEXT,
  post_hooks: ESCAPED_TEXT,
  check: ESCAPED_TEXT,
  reload: ESCAPED_TEXT,
  owner: "^[A-Za-z0-9_.:-]*$",
  key_mode: "^[0-7]{3,4}$",
  cert_mode: "^[0-7]{3,4}$",
  command_seconds: "^[1-9][0-9]{0,6}$",
  lock_seconds: "^[1-9][0-9]{0,6}$",
  key_type: "^(rsa[0-9]{4}|ec256|ec384)?$",
  subject: "^(/|/CN=[a-z0-9*.-]+)?$",
  alt_names: "^[A-Za-z0-9*.,:-]*$",
  leaf: ESCAPED_TEXT,
  issuers: ESCAPED_TEXT,
};

/** SSM allows only letters and digits in a parameter's name. */
export const parameterOf = (input: string) => input.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());

const parameter = (description: string, allowedPattern: string) => ({
  type: "String",
  description,
  allowedPattern,
  ...(new RegExp(allowedPattern).test("") && { default: "" }),
});

const runCommand = [
  "#!/bin/sh",
  `if [ "$(date +%s)" -gt '{{ startBy }}' ]; then echo ${TOO_LATE}; exit 1; fi`,
  // The dot keeps a final newline from being dropped.
  ...Object.keys(INPUTS).map(
    (input) => `${input}=$(printf '%b.' '{{ ${parameterOf(input)} }}'); ${input}=\${${input}%.}`,
  ),
  ...SCRIPT.trimEnd().split("\n"),
];

/** The content of the Command document. No parameter and no output holds a secret. */
export const ssmDocument = {
  schemaVersion: "2.2",
  description: "Runs one step of a certwheel certificate rotation.",
  parameters: {
    ...Object.fromEntries(
      Object.entries(INPUTS).map(([input, pattern]) => [
        parameterOf(input),
        parameter(`The script's ${input}.`, pattern),
      ]),
    ),
    startBy: parameter("Seconds since the epoch, after which the step is not started.", "^[0-9]{1,12}$"),
    executionTimeout: parameter("Seconds that the step may take.", "^[1-9][0-9]{0,5}$"),
  },
  mainSteps: [
    {
      action: "aws:runShellScript",
      name: "certwheel",
      inputs: { timeoutSeconds: "{{ executionTimeout }}", runCommand },
    },
  ],
};
