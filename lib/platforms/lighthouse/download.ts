import { inflateRawSync } from "node:zlib";
import { pemBlocks, toPem } from "../../x509/pem.js";

const FILE_HEADER = Buffer.from("PK\x03\x04", "latin1");
const HEADER_BYTES = 30;
const DEFLATED = 8;
const MOST_FILES = 16;

/** The CSR in a download, be that PEM or a zip archive, and nothing else that came with it. */
export function requestInDownload(bytes: Buffer): string | undefined {
  // A file that is stored in an archive without compression can be read as it lies.
  const blocks = [bytes, ...deflatedFiles(bytes)].flatMap((file) => pemBlocks(file.toString("latin1")));
  const der = blocks.find(({ label }) => label.endsWith("CERTIFICATE REQUEST"))?.der;
  return der && toPem("CERTIFICATE REQUEST", der);
}

/** A deflate stream marks its own end, so the sizes, which a streamed archive gives late, are not needed. */
function deflatedFiles(zip: Buffer): Buffer[] {
  const files: Buffer[] = [];
  for (let at = zip.indexOf(FILE_HEADER); at >= 0 && files.length < MOST_FILES; at = zip.indexOf(FILE_HEADER, at + 1)) {
    try {
      if (zip.readUInt16LE(at + 8) !== DEFLATED) continue;
      const start = at + HEADER_BYTES + zip.readUInt16LE(at + 26) + zip.readUInt16LE(at + 28);
      files.push(inflateRawSync(zip.subarray(start), { maxOutputLength: 1 << 20 }));
    } catch {
      break;
    }
  }
  return files;
}
