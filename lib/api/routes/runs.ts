import { z } from "zod";
import { RUN_LOG, runSummary, summaryIn } from "../../engine/run-log.js";
import { LINK, listReply, listStored, pageQuery } from "../paging.js";
import { requireAllNames } from "../principal.js";
import { defineRoute, READ } from "../route.js";

const list = defineRoute({
  method: "GET",
  path: "/api/v1/runs",
  tag: "Reports",
  summary: "The runs and checks of the last 30 days, newest first, 10 at a time unless told otherwise",
  access: READ,
  query: pageQuery,
  replies: { 200: z.array(runSummary) },
  replyHeaders: LINK,
  async handle({ query: { limit = 10, cursor }, principal, request, backend }) {
    requireAllNames(principal, "A run");
    const now = backend.wiring.services.clock.now();
    const page = { limit, cursor, descending: true };
    return listReply(await listStored(backend, RUN_LOG, page, ({ value }) => summaryIn(value, now)), request);
  },
});

export const runRoutes = [list];
