// Reads panels with their query results from stdin, and prints what @grafana/data makes of each field.
const { JSDOM } = require("jsdom");
const { window } = new JSDOM("", { url: "http://grafana.test/" });
for (const name of ["window", "document", "navigator", "location", "localStorage"]) {
  Object.defineProperty(globalThis, name, { value: name === "window" ? window : window[name], configurable: true });
}
const grafana = require("@grafana/data");

// Grafana's application registers these; the package only knows how to apply them.
const standard = ["unit", "decimals", "mappings", "links", "color", "thresholds"];
const fieldConfigRegistry = new grafana.FieldConfigOptionsRegistry(() =>
  standard.map((id) => ({ id, name: id, path: id, process: (value) => value, shouldApply: () => true })),
);

function show({ fieldConfig, row }) {
  // The types are the database's: text stays text, also if it looks like a number.
  const fields = Object.entries(row).map(([name, value]) => ({ name, type: typeof value, values: [value] }));
  const [frame] = grafana.applyFieldOverrides({
    data: [grafana.createDataFrame({ fields })],
    fieldConfig: fieldConfig ?? { defaults: {}, overrides: [] },
    fieldConfigRegistry,
    replaceVariables: (text) => text,
    theme: grafana.createTheme(),
  });
  const shown = (field) => ({
    text: grafana.formattedValueToString(field.display(field.values[0])),
    unit: field.config.unit ?? null,
    links: (field.config.links ?? []).map((link) => link.title),
  });
  return Object.fromEntries(frame.fields.map((field) => [field.name, shown(field)]));
}

const panels = JSON.parse(require("fs").readFileSync(0, "utf8"));
const units = grafana.getValueFormats().flatMap((group) => group.submenu.map((each) => each.value));
console.log(JSON.stringify({ units, panels: panels.map(show) }));
