import { at } from "../location.js";

export const assetHref = (name: string) => at`#/assets/${name}`;

export function AssetLink({ name }: { name: string }) {
  return <a href={assetHref(name)}>{name}</a>;
}
