export interface PemBlock {
  /** Such as `CERTIFICATE`. */
  readonly label: string;
  /** `undefined` if the block has no END line, or holds something other than base64. */
  readonly der: Buffer | undefined;
}

// Word processors turn runs of hyphens into dashes, and terminals wrap or indent what is pasted.
const BOUNDARY = /[-\u2010-\u2015] ?(BEGIN|END)\s([A-Z0-9][A-Z0-9#.\s]{0,60})[-\u2010-\u2015]{1,5}/g;

/** Finds the PEM blocks in a text, whatever surrounds them. */
export function pemBlocks(text: string): PemBlock[] {
  const boundaries = [...text.matchAll(BOUNDARY)];
  return boundaries.flatMap((begin, index) => {
    if (begin[1] !== "BEGIN") return [];
    const end = boundaries[index + 1];
    const body = end?.[1] === "END" ? text.slice(begin.index + begin[0].length, end.index) : "";
    const label = (begin[2] ?? "").trim().replace(/\s+/g, " ");
    // Also dropped: line breaks escaped as in JSON, and the quoting of an e-mail reply.
    return [{ label, der: fromBase64(body.replace(/\\[rn]|[->\u2010-\u2015]/g, "")) }];
  });
}

/** Unlike `Buffer.from`, refuses text that is not base64. White space is ignored. */
export function fromBase64(text: string): Buffer | undefined {
  const packed = text.replace(/[\s\u200b]/g, "");
  return /^[A-Za-z0-9+/]+={0,2}$/.test(packed) ? Buffer.from(packed, "base64") : undefined;
}

export function toPem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

/** Whether the bytes open as a DER sequence of 128 bytes or more, which no text does. */
export function looksLikeDer(bytes: Uint8Array): boolean {
  const [tag, length = 0] = bytes;
  return tag === 0x30 && length >= 0x80 && length <= 0x84;
}
