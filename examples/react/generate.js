// Writes src/generated.ts: the types of a running service's API, and that service's URL.
import { writeFile } from "node:fs/promises";
import openapiTS, { astToString } from "openapi-typescript";

const service = (process.argv[2] ?? "http://127.0.0.1:8000").replace(/\/+$/, "");

let types;
try {
  types = astToString(await openapiTS(new URL(`${service}/openapi.json`)));
} catch (error) {
  console.error(`Cannot read ${service}/openapi.json: ${error.message}`);
  console.error("Start Sparekey, then run: npm run generate -- <its URL>");
  process.exit(1);
}
await writeFile("src/generated.ts", `export const SPAREKEY = ${JSON.stringify(service)};\n\n${types}`);
