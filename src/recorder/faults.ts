/** Work on the recorders' files, which may fail without stopping a record. */

import { messageOf } from "../model/errors.ts";
import { reportOnce } from "../platform/report.ts";

/** What is said when a file for `share` cannot be written. */
export const NOT_SHARED = "some records will not survive a kill of this process";

/** Does work on files. If it fails, that is reported once, and recording goes on. */
export function attempt(consequence: string, work: () => void): void {
  try {
    work();
  } catch (error) {
    reportOnce(consequence, `${consequence}: ${messageOf(error)}`);
  }
}
