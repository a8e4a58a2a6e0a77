import type { Overview } from "../../../api/replies.js";
import { useResource } from "../../client/resource.js";
import { MINUTE, number } from "../../format.js";
import type { Query } from "../../location.js";
import { labelOf } from "../../parts/badge.js";
import type { Option } from "../../parts/fields.js";
import { ChoiceFilter, ClearFilters, TextFilter } from "../../parts/filter.js";

export const FILTERS = ["q", "state", "host_platform", "certificate_authority", "expires_from", "expires_to"];

const option = (value: string, label: string, count: number): Option => [value, `${label} (${number(count)})`];
const optionsOf = (tally: Overview["platforms"] = []) => tally.map(({ name, count }) => option(name, name, count));

export function Filters({ query }: { query: Query }) {
  const { data, error } = useResource<Overview>("api/v1/overview", { everyMs: MINUTE });
  const states = data && [
    option("attention", "Needs a person", data.attention.total),
    ...Object.entries(data.states).map(([state, count]) => option(state, labelOf(state), count)),
  ];
  return (
    <search class="filters">
      <TextFilter name="q" label="Search" placeholder="Name, address or data center" query={query} />
      <ChoiceFilter name="state" label="State" query={query} options={states ?? []} />
      <ChoiceFilter name="host_platform" label="Platform" query={query} options={optionsOf(data?.platforms)} />
      <ChoiceFilter name="certificate_authority" label="CA" query={query} options={optionsOf(data?.authorities)} />
      <TextFilter name="expires_from" label="Expires from" type="date" query={query} />
      <TextFilter name="expires_to" label="Expires by" type="date" query={query} />
      <ClearFilters names={FILTERS} query={query} />
      {error && !data && <small class="error">The filters' choices could not be read: {error.message}</small>}
    </search>
  );
}
