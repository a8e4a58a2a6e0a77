import type { Overview } from "../../../api/replies.js";
import { counted, number } from "../../format.js";
import { withQuery } from "../../location.js";
import { Panel } from "../../parts/page.js";

type Days = Overview["expiries"]["days"];

const SPANS = [
  { label: "Next 7 days", from: 0, to: 8, tone: "bad" },
  { label: "8 to 30 days", from: 8, to: 31, tone: "warn" },
  { label: "31 to 90 days", from: 31, to: 91, tone: "good" },
];
const LABEL_EVERY = 15;

const dayName = new Intl.DateTimeFormat("en", { day: "numeric", month: "short", timeZone: "UTC" });
const named = (date: string) => dayName.format(new Date(date));
const sumOf = (days: Days) => days.reduce((sum, { count }) => sum + count, 0);
const linkTo = (days: Days) => withQuery("#/assets", { expires_from: days[0]?.date, expires_to: days.at(-1)?.date });

/** The least round and even number that is at least `count`, so that the middle line is whole too. */
function scaleFor(count: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(count, 1)));
  const steps = [1, 2, 4, 6, 8, 10].map((step) => step * power);
  return steps.find((top) => top >= count && top % 2 === 0) ?? count;
}

export function ExpiryChart({ expiries: { days, expired, later, unknown } }: { expiries: Overview["expiries"] }) {
  const top = scaleFor(Math.max(...days.map(({ count }) => count)));
  return (
    <Panel title="Expiries over the next 90 days" note={counted(sumOf(days), "certificate")}>
      {/* The totals below say the same to a keyboard or a screen reader, in three stops rather than ninety. */}
      <div class="chart" aria-hidden="true">
        <div class="scale">
          {[top, top / 2, 0].map((mark) => (
            <span key={mark}>{number(mark)}</span>
          ))}
        </div>
        <div class="bars">
          {days.map((day, index) => (
            <a key={day.date} href={linkTo([day])} tabIndex={-1} title={`${named(day.date)}: ${number(day.count)}`}>
              {day.count > 0 && (
                <i class={SPANS.find(({ to }) => index < to)?.tone} style={{ height: `${(100 * day.count) / top}%` }} />
              )}
              {index % LABEL_EVERY === 0 && index + LABEL_EVERY <= days.length && (
                <span>{index === 0 ? "Today" : named(day.date)}</span>
              )}
            </a>
          ))}
        </div>
      </div>
      <ul class="totals">
        {expired > 0 && (
          <li>
            <a href="#/assets?state=expired">
              <b>{number(expired)}</b> Expired
            </a>
          </li>
        )}
        {SPANS.map(({ label, from, to, tone }) => (
          <li key={label}>
            <a href={linkTo(days.slice(from, to))}>
              <b>{number(sumOf(days.slice(from, to)))}</b> <i class={tone} /> {label}
            </a>
          </li>
        ))}
        <li>
          <b>{number(later)}</b> Later
        </li>
        <li>
          <b>{number(unknown)}</b> Not known
        </li>
      </ul>
    </Panel>
  );
}
