import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadConfig } from "../../lib/config/config.js";
import { openEngine } from "../../lib/engine/engine.js";
import { mapConcurrently } from "../../lib/runtime/semaphore.js";
import { startLab } from "../lab/lab.js";
import { startNginx } from "../lab/nginx.js";
import { startSshd } from "../lab/sshd.js";
import { served } from "../lab/tls-client.js";
import { atMost, type Bench, digits, median, timedNode } from "./measure.js";

/** One sshd listens on at most 16 addresses. */
const ADDRESSES = Array.from({ length: 10 }, (_, n) => `127.0.0.${n + 1}`);

/** Each host has an address and an nginx of its own, though all share this machine's cores. */
async function rotateFleet(size: number, dir: string, program: string) {
  const lab = await startLab({ dir, hosts: [] });
  const running = [lab];
  try {
    const config = { ...lab.config, credentials: {}, profiles: {} };
    const hosts = join(dir, "hosts");
    const sshds = [];
    while (sshds.length * ADDRESSES.length < size)
      sshds.push(
        await startSshd({ dir, hosts: ADDRESSES, config: [`AuthorizedKeysFile "${lab.sshd.privateKeyPath}.pub"`] }),
      );
    running.push(...sshds);
    config.credentials.web = { ...lab.config.credentials.web, hosts: ["127.0.0.0/24"] };
    const own = (script) => `. "${hosts}/$CERTWHEEL_SYSTEM_NAME/${script}"`;
    config.profiles.web = { ...lab.config.profiles.web, check: own("check"), reload: own("reload") };
    writeFileSync(lab.configPath, JSON.stringify(config));

    const assets = await mapConcurrently([...Array(size).keys()], 4, async (n) => {
      const name = `h${n}.example.com`;
      const nginx = await startNginx({ dir: hosts, sites: [{ name }] });
      running.push(nginx);
      for (const script of ["check", "reload"]) writeFileSync(join(hosts, name, script), nginx[script]);
      const port = sshds[Math.floor(n / ADDRESSES.length)].address.split(":")[1];
      const address = `${ADDRESSES[n % ADDRESSES.length]}:${port}`;
      return {
        system_name: name,
        host_platform: "linux",
        profile: "web",
        key_type: "ec256",
        address,
        verify_address: nginx.sites[0].verifyAddress,
      };
    });
    await lab.bind.delegate(assets.map(({ system_name }) => system_name));

    const engine = await openEngine(await loadConfig(lab.configPath));
    try {
      await engine.importAssets(Buffer.from(JSON.stringify(assets)));
      const { seconds } = await timedNode([program, "run", "--config", lab.configPath]);
      const stages = {};
      for (const { system_name, verify_address } of assets) {
        if (!(await served(verify_address, system_name, lab.pebble.rootsPem)).authorized)
          throw new Error(`${system_name} is not trusted.`);
        for (const { stage, ms } of (await engine.history(system_name))[0].stages)
          stages[stage] = [...(stages[stage] ?? []), ms / 1000];
      }
      return { seconds, stages };
    } finally {
      await engine.close();
    }
  } finally {
    await Promise.all(running.map((server) => server.stop()));
  }
}

export async function fleet({ dir, program }: Bench) {
  const few = await rotateFleet(20, join(dir, "few"), program);
  const many = await rotateFleet(200, join(dir, "many"), program);
  const stages = Object.keys(many.stages).map((stage) => ({
    measure: `Stage \`${stage}\`, median for a host among 20 and among 200`,
    result: [few, many].map((run) => `${digits(median(run.stages[stage]))} s`).join(", "),
  }));
  const detail = `${digits(many.seconds)} s beside ${digits(few.seconds)} s`;
  return [
    atMost("Full rotations of 200 nginx hosts over SSH, beside 20", many.seconds / few.seconds, 12, "×", detail),
    ...stages,
  ];
}
