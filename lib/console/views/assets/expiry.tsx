import type { FleetRow } from "../../../api/replies.js";
import { When } from "../../parts/time.js";

export function Expiry({ of: { expires } }: { of: FleetRow }) {
  return expires ? <When at={expires} as="date" /> : <span class="muted">Not known</span>;
}
