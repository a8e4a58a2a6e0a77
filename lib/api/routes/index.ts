import type { AnyRoute } from "../route.js";
import { assetRoutes } from "./assets.js";
import { auditRoutes } from "./audit.js";
import { authorityRoutes } from "./authorities.js";
import { caEventRoutes } from "./ca-events.js";
import { statusRoutes } from "./certificate-status.js";
import { dnsRoutes } from "./dns.js";
import { fleetRoutes } from "./fleet.js";
import { inventoryRoutes } from "./inventory.js";
import { jobRoutes } from "./jobs.js";
import { orderRoutes } from "./orders.js";
import { policyRoutes } from "./policies.js";
import { reportRoutes } from "./reports.js";
import { revocationRoutes } from "./revocation.js";
import { runRoutes } from "./runs.js";
import { serviceRoutes } from "./service.js";
import { signInRoutes } from "./sign-in.js";
import { tokenRoutes } from "./tokens.js";
import { userRoutes } from "./users.js";
import { vaultRoutes } from "./vault.js";

/** Every route. A fixed path must come before one with a parameter in its place. */
export const routes: readonly AnyRoute[] = [
  ...assetRoutes,
  ...jobRoutes,
  ...fleetRoutes,
  ...reportRoutes,
  ...runRoutes,
  ...authorityRoutes,
  ...revocationRoutes,
  ...inventoryRoutes,
  ...serviceRoutes(() => routes),
  ...statusRoutes,
  ...caEventRoutes,
  ...policyRoutes,
  ...orderRoutes,
  ...signInRoutes,
  ...userRoutes,
  ...tokenRoutes,
  ...auditRoutes,
  ...dnsRoutes,
  ...vaultRoutes,
];
