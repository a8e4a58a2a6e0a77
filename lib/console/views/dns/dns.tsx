import { Page } from "../../parts/page.js";
import { may } from "../../rights.js";
import { Authorities } from "./authorities.js";
import { Zones } from "./zones.js";

export function Dns() {
  const add = (
    <a class="button primary" href="#/add-zone">
      Set up a zone
    </a>
  );
  return (
    <Page title="DNS and CAs" actions={add}>
      {may("readAll") && <Zones />}
      <Authorities />
    </Page>
  );
}
