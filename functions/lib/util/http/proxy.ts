/** The proxy that https requests go through, as the environment spells it. */
export function proxySetting(): string | undefined {
  return (process.env.https_proxy || process.env.HTTPS_PROXY)?.trim() || undefined;
}
