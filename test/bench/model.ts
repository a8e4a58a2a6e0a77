import { parseConfig } from "../../lib/config/config.js";
import { wire } from "../../lib/engine/wiring.js";
import { rollOut } from "../../lib/rotation/issuing/roll-out.js";
import { DAY } from "../../lib/runtime/clock.js";
import { modelNight } from "../model/aws-night.js";
import { createMemoryStore } from "../model/memory-store.js";
import { digits, type Row } from "./measure.js";

const SIZES = [1000, 10_000, 100_000];

function describe({ hours, dollars, tasks, failed, use }) {
  const shares = `tasks ${digits(use.tasks * 100)}%, Route 53 ${digits(use.route53 * 100)}%, CA requests ${digits(use.ca * 100)}%`;
  const time = hours < 2 ? `${digits(hours * 60)} min` : `${digits(hours)} h`;
  return `${time}, $${dollars.toFixed(2)}, ${tasks} tasks, ${failed} failed; limits used: ${shares}`;
}

/** By the planner's own estimate, with Let's Encrypt's default budget. It contacts nobody. */
async function firstIssue(size: number): Promise<string> {
  const wiring = await wire(parseConfig({ certificate_authorities: { lets_encrypt: {} } }), {
    store: createMemoryStore(),
  });
  const applicants = Array.from({ length: size }, (_, n) => ({
    authorities: ["lets_encrypt"],
    demand: { names: [`h${n}.example.com`] },
  }));
  const { until } = (await rollOut(applicants, await wiring.context())).get(applicants.at(-1));
  await wiring.close();
  return until ? `${Math.round((until - Date.now()) / DAY)} nights` : "more than ten years";
}

export async function model(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const size of SIZES) {
    const title = `Model: ${size.toLocaleString("en-US")} rotations`;
    const night = await modelNight(size);
    const goal = size === 10_000 && { goal: "60 min", met: night.hours <= 1 && night.failed === 0 };
    rows.push(
      { measure: `${title} on AWS`, result: describe(night), ...goal },
      { measure: `${title}, one task for each`, result: describe(await modelNight(size, { perAsset: true })) },
      {
        measure: `${title} that are first certificates of one domain at Let's Encrypt`,
        result: await firstIssue(size),
      },
    );
  }
  const wider = await modelNight(SIZES[2], { aws: { max_tasks: 40 } });
  return [...rows, { measure: "Model: 100,000 rotations with `max_tasks` 40", result: describe(wider) }];
}
