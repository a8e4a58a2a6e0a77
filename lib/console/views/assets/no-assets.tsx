import { Empty } from "../../parts/states.js";
import { may } from "../../rights.js";

export function NoAssets() {
  return (
    <Empty title="There are no assets yet.">
      {may("write") && (
        <>
          <a href="#/import">Import an inventory</a> or <a href="#/add-asset">add one by hand</a>.
        </>
      )}
    </Empty>
  );
}
