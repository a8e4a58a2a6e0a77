import type { ComponentType } from "preact";
import type { Query } from "../location.js";
import type { Right } from "../rights.js";
import { Tokens } from "./access/tokens.js";
import { Users } from "./access/users.js";
import { AssetPage } from "./asset/asset.js";
import { AddAsset, EditAsset } from "./assets/form.js";
import { Import } from "./assets/import.js";
import { Assets } from "./assets/list.js";
import { Audit } from "./audit.js";
import { Certificates } from "./certificates/list.js";
import { OrderPage } from "./certificates/order.js";
import { SubmitCsr } from "./certificates/submit.js";
import { AddZone } from "./dns/add-zone.js";
import { Dns } from "./dns/dns.js";
import { JobPage } from "./job.js";
import { OverviewPage } from "./overview/overview.js";
import { Vault } from "./vault.js";

interface View {
  /** A `*` is one segment, which the view gets as `id`. */
  readonly path: string;
  readonly needs: Right;
  readonly Content: ComponentType<{ id: string; query: Query }>;
  /** Puts it in the menu. */
  readonly label?: string;
  /** The menu's entry that it belongs to. */
  readonly under?: string;
}

export const VIEWS: readonly View[] = [
  { path: "/", label: "Overview", needs: "read", Content: OverviewPage },
  { path: "/assets", label: "Assets", needs: "read", Content: Assets },
  { path: "/assets/*", under: "/assets", needs: "read", Content: AssetPage },
  { path: "/assets/*/edit", under: "/assets", needs: "write", Content: EditAsset },
  { path: "/add-asset", under: "/assets", needs: "write", Content: AddAsset },
  { path: "/import", under: "/assets", needs: "write", Content: Import },
  { path: "/jobs/*", under: "/assets", needs: "read", Content: JobPage },
  { path: "/certificates", label: "Certificates", needs: "read", Content: Certificates },
  { path: "/certificates/*", under: "/certificates", needs: "sign", Content: OrderPage },
  { path: "/submit-csr", under: "/certificates", needs: "sign", Content: SubmitCsr },
  { path: "/dns", label: "DNS and CAs", needs: "read", Content: Dns },
  { path: "/add-zone", under: "/dns", needs: "read", Content: AddZone },
  { path: "/audit", label: "Audit log", needs: "adminAll", Content: Audit },
  { path: "/users", label: "Users", needs: "admin", Content: Users },
  { path: "/tokens", label: "API tokens", needs: "tokens", Content: Tokens },
  { path: "/vault", label: "Vault", needs: "adminAll", Content: Vault },
];

export function viewAt(path: string): (View & { id: string }) | undefined {
  for (const view of VIEWS) {
    const match = new RegExp(`^${view.path.replace("*", "([^/]+)")}/?$`).exec(path);
    if (!match) continue;
    try {
      const id = decodeURIComponent(match[1] ?? "");
      // In a request's path, the browser would read these as steps.
      return id === "." || id === ".." ? undefined : { ...view, id };
    } catch {
      return undefined;
    }
  }
  return undefined;
}

export function sectionOf(path: string): string | undefined {
  const view = viewAt(path);
  return view?.under ?? view?.path;
}
