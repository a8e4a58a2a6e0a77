import type { Staging } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError, DeadlineError, Deferral } from "../../runtime/errors.js";
import { readHa } from "./ha.js";
import { BUSY_FIX, Refused, unlessRefused } from "./reply.js";
import type { Session } from "./session.js";
import { all, type Element, nested, textAt, toXml, wordsOf } from "./xml.js";

/** The places where certwheel's own edits show. */
const OUR_PLACES = /\/(certificate|ssl-[\w-]+|deviceconfig\/system)(\/|$)/;

async function commitJobs(session: Session): Promise<Element[]> {
  const jobs = all(await session.op("list its jobs", nested("show/jobs/all")), "job");
  return jobs.filter((job) => /commit|autocom|validate|ha-?sync/i.test(textAt(job, "type") ?? ""));
}

const isOpen = (job: Element) => textAt(job, "status") !== "FIN";
const isOurs = (job: Element, user: string) => textAt(job, "user") === user || /sync/i.test(textAt(job, "type") ?? "");

/** Everyone's uncommitted changes, on the releases that list them. */
export async function pendingChanges(session: Session): Promise<{ owner: string; xpath: string }[]> {
  const result = await session.op("list pending changes", nested("show/config/list/changes")).catch(unlessRefused);
  return all(result, "journal/entry").map((change) => ({
    owner: textAt(change, "owner") ?? "",
    xpath: textAt(change, "xpath") ?? "",
  }));
}

/** Why a commit cannot be made now. A job of our own user is no reason: it is another asset's, and steps wait for it. */
export async function obstacles(session: Session): Promise<Finding[]> {
  const { address } = session;
  const user = await session.username();
  const found: Finding[] = [];
  const busy = (check: string, message: string, fix = BUSY_FIX) => found.push({ check, status: "busy", message, fix });
  for (const kind of ["config", "commit"]) {
    const locks = await session.op(`list its ${kind} locks`, nested(`show/${kind}-locks`));
    for (const { attributes } of [...all(locks, `${kind}-locks/entry`), ...all(locks, "entry")]) {
      if (attributes.name !== user) busy("locks", `${attributes.name} holds a ${kind} lock on ${address}.`);
    }
  }
  const jobs = (await commitJobs(session)).filter(isOpen);
  for (const job of jobs.filter((each) => !isOurs(each, user))) {
    busy(
      "commit",
      `A commit by ${textAt(job, "user") ?? "the system"} is in progress on ${address} (job ${textAt(job, "id")}).`,
    );
  }
  const stray = (await pendingChanges(session)).find(({ owner, xpath }) => owner === user && !OUR_PLACES.test(xpath));
  if (stray) {
    const message = `${user} has an uncommitted change on ${address} that is not certwheel's, and a commit would carry it: ${stray.xpath}`;
    busy("pending changes", message, "Commit or revert it, and give certwheel a user of its own.");
  }
  if (jobs.length === 0 && (await readHa(session))?.sync === "broken") {
    const message = `${address} is not synchronized with its HA peer, whose config a commit could overwrite.`;
    busy("HA", message, "Synchronize the pair from the peer whose config is right.");
  }
  return found;
}

export async function deferIfBusy(session: Session): Promise<void> {
  const [first] = await obstacles(session);
  if (first) throw new Deferral(first.message, { fix: first.fix });
}

/** A process that died may have left a commit running, and the running config says nothing until that ends. */
export async function awaitOwnCommits(session: Session): Promise<void> {
  const user = await session.username();
  for (const job of await commitJobs(session)) {
    if (isOpen(job) && isOurs(job, user)) await follow(session, textAt(job, "id") ?? "");
  }
}

/** Commits our user's changes, and nobody else's, and returns once the job has ended in OK. */
export async function commit(session: Session, staging: Staging): Promise<void> {
  const cmd = toXml(nested("commit/partial/admin/member", await session.username()));
  const send = () => session.call("commit", { type: "commit", action: "partial", cmd });
  const reply = await send().catch(async (error) => {
    if (!(error instanceof Deferral)) throw error;
    // The job in the way is our own, if a reply was lost. Another's is waited for too: a rollback cannot be put off.
    for (const job of (await commitJobs(session)).filter(isOpen)) await follow(session, textAt(job, "id") ?? "");
    return send();
  });
  const id = textAt(reply, "job");
  const job = id === undefined ? undefined : await follow(session, id);
  if (job && textAt(job, "result") !== "OK") {
    const details = wordsOf(all(job, "details")).slice(0, 1000);
    throw new CertwheelError(`Commit job ${id} on ${session.address} ended in ${textAt(job, "result")}: ${details}`, {
      fix: "See the job in the device's Task Manager, and mend what it names.",
    });
  }
  await awaitPeer(session, staging);
}

function follow(session: Session, id: string): Promise<Element> {
  const { address, settings } = session;
  const ask = async () => {
    const result = await session.op(`show job ${id}`, nested("show/jobs/id", id)).catch((error) => {
      if (!(error instanceof Refused && error.code === "7")) throw error;
      throw new CertwheelError(`${address} no longer knows commit job ${id}, so it may have restarted.`);
    });
    return all(result, "job").find((job) => !isOpen(job));
  };
  const timedOut = () =>
    new DeadlineError(`Commit job ${id} on ${address} did not end within ${settings.commit_timeout_seconds} s.`, {
      fix: "See the job in the device's Task Manager. If commits take this long, raise commit_timeout_seconds.",
    });
  return session.poll(ask, settings.commit_timeout_seconds * SECOND, timedOut);
}

/** The peer's turn must not begin while our commit is still on its way there. */
async function awaitPeer(session: Session, staging: Staging): Promise<void> {
  const settled = async () => ["done", "off"].includes((await readHa(session))?.sync ?? "off") || undefined;
  const late = new DeadlineError(
    `${session.address} has committed, but its HA peer is not synchronized. Check the pair.`,
  );
  await session
    .poll(settled, session.settings.restart_timeout_seconds * SECOND, () => late)
    .catch((error) => {
      if (error !== late) throw error;
      staging.warn(late.message);
    });
}
