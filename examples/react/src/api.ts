import createClient from "openapi-fetch";
import { SPAREKEY, type components, type paths } from "./generated";

export type Policy = components["schemas"]["Policy"];
export type Confirmed = components["schemas"]["ResetConfirmed"];

export const api = createClient<paths>({ baseUrl: SPAREKEY });

export const NO_ANSWER = `${SPAREKEY} does not answer, or ${location.origin} is not its FRONTEND_URL.`;

/** `detail` is a sentence, or for a refused field a list of faults. A proxy's error page has neither. */
export function reason(error?: components["schemas"]["Faults"]): string {
  const detail = error?.detail ?? NO_ANSWER;
  return Array.isArray(detail) ? detail.map((fault) => fault.msg).join(" ") : detail;
}
