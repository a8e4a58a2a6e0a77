import { setTimeout as sleep } from "node:timers/promises";
import { fullPath, newKey } from "./configuration.js";

const camel = (word: string) => word.replace(/-(\w)/g, (_, letter) => letter.toUpperCase());

/** The stand-ins for the box's own programs. What one returns is its output, and a throw is exit status 1. */
export function programsOf(unit) {
  const { config, faults } = unit;

  async function tmsh(args: string[]) {
    // tmsh joins its arguments and splits them again by its own rules.
    const words = (args.join(" ").match(/"[^"]*"|\S+/g) ?? []).map((word) => word.replace(/^"|"$/g, ""));
    const line = words.join(" ").replace(" /sys ", " sys ");
    const properties = (from: number, known: string[]) => {
      const pairs = words.slice(from).flatMap((word, at) => (at % 2 ? [] : [[word, words[from + at + 1]]]));
      const unknown = pairs.find(([name, value]) => !known.includes(name) || value === undefined);
      if (unknown) throw new Error(`Syntax Error: "${unknown[0]}" unknown property`);
      return Object.fromEntries(pairs.map(([name, value]) => [camel(name), value]));
    };
    const name = fullPath(words[4] ?? "");
    if (faults.tmsh?.test(line)) throw new Error("01070711:3: Caught runtime exception, No space left on device");
    if (line.startsWith("create sys crypto key ")) {
      return config.add("key", name, await newKey(properties(5, ["key-type", "key-size", "curve-name"])));
    }
    if (line.startsWith("create sys crypto csr ")) {
      return config.addCsr(name, properties(5, ["key", "common-name", "subject-alternative-name"]));
    }
    if (/^list sys crypto (key|csr) /.test(line)) {
      const kind = words[3];
      if (!config[kind].has(name) && unit.switches.listsAbsentQuietly) return "";
      const pem = config.get(kind, name);
      return `${kind === "csr" ? pem : ""}sys crypto ${kind} ${name} {\n}\n`;
    }
    if (line.startsWith("modify sys httpd ")) {
      return unit.setHttpd(properties(3, ["ssl-certfile", "ssl-certkeyfile", "ssl-certchainfile"]));
    }
    if (/^save sys config( partitions all)?$/.test(line)) return unit.save();
    if (line === "restart sys service httpd") return unit.httpd.restart();
    throw new Error(`Syntax Error: unexpected argument "${line}"`);
  }

  return {
    tmsh,
    async bigstart([action, service]) {
      if (service !== "httpd" || !["restart", "start"].includes(action)) throw new Error("bigstart: bad usage");
      await unit.httpd[action]();
    },
    /** No process is signalled: the only httpd is the simulator's listener. */
    killall(args: string[]) {
      if (args.at(-1) !== "httpd") throw new Error(`${args.at(-1)}: no process found`);
      unit.httpd.kill();
    },
    /** A pause passes in a blink. A longer sleep is real, unless `elapse` ends it. */
    sleep([seconds]) {
      if (Number(seconds) <= 5) return sleep(seconds * 30);
      return new Promise((resolve) => {
        unit.sleepers.push(resolve);
        setTimeout(resolve, seconds * 1000).unref();
      });
    },
  };
}
