const PRIVATE_KEY = /-----BEGIN [A-Z0-9 ]*PRIVATE KEY-----[\s\S]*?(?:-----END [A-Z0-9 ]*PRIVATE KEY-----|$)/g;
const MASK = "[redacted]";
/** Masking anything shorter would shred ordinary words, and so give the secret away. */
const SHORTEST_SECRET = 4;

/** Knows every secret that this process has read, and takes them out of text that is stored, shown or sent. */
export class Redactor {
  #secrets: string[] = [];

  protect(secret: string): void {
    if (secret.length < SHORTEST_SECRET) return;
    const forms = [
      secret,
      encodeURIComponent(Buffer.from(secret).toString()),
      new URLSearchParams({ s: secret }).toString().slice(2),
      JSON.stringify(secret).slice(1, -1),
      secret.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;"),
    ];
    this.#secrets = [...new Set([...this.#secrets, ...forms])].sort((a, b) => b.length - a.length);
  }

  redact(text: string): string {
    return this.#secrets.reduce((rest, secret) => rest.replaceAll(secret, MASK), text.replace(PRIVATE_KEY, MASK));
  }
}
