/** Declares a tracepoint and ends. */

import { t, tracepoint } from "../../mod.ts";

tracepoint("bench:brief", { n: t.u32 })({ n: 1 });
