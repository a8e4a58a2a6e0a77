const escaped = (value: string) => value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");

/** Prometheus's text exposition format. A family's samples are added before the next family is begun. */
export function createMetrics() {
  const lines: string[] = [];
  const family = (type: string) => (name: string, help: string) => {
    lines.push(`# HELP certwheel_${name} ${help}`, `# TYPE certwheel_${name} ${type}`);
    return (labels: Record<string, string>, value: number) => {
      const pairs = Object.entries(labels).map(([key, text]) => `${key}="${escaped(text)}"`);
      lines.push(`certwheel_${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}`);
    };
  };
  return { gauge: family("gauge"), counter: family("counter"), text: () => `${lines.join("\n")}\n` };
}
