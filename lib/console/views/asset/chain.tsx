import type { Asset, ServedChain } from "../../../api/replies.js";
import { download } from "../../client/download.js";
import { useResource } from "../../client/resource.js";
import { MINUTE } from "../../format.js";
import { at } from "../../location.js";
import { Button } from "../../parts/button.js";
import { Facts, Panel } from "../../parts/page.js";
import { Empty, Loaded, Notice } from "../../parts/states.js";
import { When } from "../../parts/time.js";

const commonNameIn = (name: string) => /(?:^|[\n,] ?)CN=([^\n,]+)/.exec(name)?.[1] ?? name;

export function Chain({ asset: { system_name: name, certificate } }: { asset: Asset }) {
  const chain = useResource<ServedChain>(at`api/v1/assets/${name}/chain`, { everyMs: 5 * MINUTE });
  const { source, seen_at } = chain.data ?? {};
  const note = seen_at && (
    <>
      {source === "handshake" ? "by a handshake" : "as recorded"} <When at={seen_at} />
    </>
  );
  const save = certificate && (
    <Button
      class="small"
      label="Download"
      about="the recorded chain"
      onClick={() => download(at`api/v1/assets/${name}/certificate`, `${name}.pem`)}
    />
  );
  return (
    <Panel title="Served chain" note={note} actions={save}>
      <Loaded from={chain}>
        {({ certificates, problem, matches_record }) => (
          <>
            {(problem || matches_record === false) && (
              <Notice tone="warn">
                <p>
                  {matches_record === false && "This is not the certificate that certwheel recorded. "}
                  {problem}
                </p>
              </Notice>
            )}
            {certificates.length === 0 ? (
              <Empty title="No certificate has been seen yet." />
            ) : (
              <ol class="chain body">
                {certificates.map((each, index) => (
                  <li key={index}>
                    <strong>{commonNameIn(each.subject) || each.names[0]}</strong>
                    <Facts
                      of={{
                        Names: index === 0 && each.names.join(", "),
                        Issuer: commonNameIn(each.issuer),
                        "Valid from": index === 0 && <When at={each.not_before} as="date" />,
                        "Valid until": <When at={each.not_after} as="date" />,
                        Key: index === 0 && each.key,
                        Serial: index === 0 && <code>{each.serial}</code>,
                        "SHA-256": index === 0 && <code>{each.fingerprint}</code>,
                      }}
                    />
                  </li>
                ))}
              </ol>
            )}
          </>
        )}
      </Loaded>
    </Panel>
  );
}
