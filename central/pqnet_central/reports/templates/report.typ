// Lays out the JSON that pdf.py makes from a document. Strings are placed, never evaluated.
#let report = json(bytes(sys.inputs.document))
#let (ink, soft, rule, accent, violet) = ("#1c2530", "#566270", "#d9dee4", "#1f4e79", "#6b3fa0").map(rgb)
#let side-margin = 18mm
#let tied-rows = 4
#let tones = (good: rgb("#1b6b45"), bad: rgb("#b3261e"), caution: rgb("#8a5a00"), neutral: accent)
#let washes = (good: rgb("#ecf6f0"), bad: rgb("#fcefed"), caution: rgb("#fdf6e5"), neutral: rgb("#f2f5f8"))

// A name with no spaces must still wrap inside its column.
#let wrapping(words, longest) = words.replace(
  regex("[^\\s/-]{" + str(longest) + ",}"), found => found.text.clusters().join("\u{200b}"),
)
#let stamp(words) = box(stroke: 0.8pt + violet, radius: 2pt, inset: (x: 4pt, y: 3pt), text(violet, weight: "bold", words))
#let note(words) = if words != "" { block(above: 6pt, text(7pt, soft, wrapping(words, 60))) }
#let caption(words) = if words != "" { heading(level: 2, outlined: false, wrapping(words, 60)) }

#let full-title = (report.title, report.subtitle).filter(part => part != "").join(" · ")

#set document(title: full-title, author: if report.style.utility == "" { "pqnet" } else { report.style.utility })
#set text(font: "DejaVu Sans", size: 8.5pt, fill: ink, lang: report.style.language)
#set par(leading: 0.7em, spacing: 1em)
#set page(
  paper: "a4",
  margin: (x: side-margin, top: 21mm, bottom: 20mm),
  header: context if counter(page).get().first() > 1 {
    set text(7pt, soft)
    grid(
      columns: (1fr, auto), gutter: 8pt, align: horizon,
      wrapping(full-title, 60), report.stamps.map(stamp).join(h(4pt)),
    )
  },
  footer: context {
    set text(7pt, soft)
    grid(columns: (1fr, auto), gutter: 12pt, report.footer, counter(page).display("1 / 1", both: true))
  },
)
#show heading.where(level: 1): it => block(
  above: 20pt, below: 9pt, width: 100%, sticky: true, stroke: (bottom: 0.5pt + rule), inset: (bottom: 5pt),
  text(12pt, accent, it.body),
)
#show heading.where(level: 2): it => block(above: 14pt, below: 6pt, sticky: true, text(8.5pt, it.body))

#let table-cell(cell) = {
  let colour = if cell.tone in (none, "neutral") { ink } else { tones.at(cell.tone) }
  let words = text(colour, weight: if cell.tone == "bad" { "bold" } else { "regular" }, wrapping(cell.text, 14))
  if cell.bar == none { return words }
  let filled = box(width: 100% * calc.clamp(cell.bar, 0, 1), height: 100%, fill: if colour == ink { accent } else { colour })
  box(words + h(4pt) + box(width: 30pt, height: 4.5pt, fill: rgb("#e3e7ec"), align(left, filled)))
}

// Every column gets the room that it needs and an equal part of the rest. Short of room, titles wrap first,
// and then the columns of long text share what the others leave.
#let column-widths(columns, room) = {
  let title-width(words) = measure(text(6.5pt, weight: "bold", words)).width
  let widths(title-parts) = columns.map(column => 10pt + calc.max(
    ..column.widest.map(cell => measure(table-cell(cell)).width), ..title-parts(column.title).map(title-width),
  ))
  let (whole, tight) = (widths(title => (title,)), widths(title => title.split(" ")))
  for needed in (whole, tight) {
    if needed.sum() <= room { return needed.map(width => width + (room - needed.sum()) / needed.len()) }
  }
  let is-long = columns.zip(tight).map(((column, width)) => not column.numeric and width > 88pt)
  let fixed = tight.zip(is-long).map(((width, long)) => if long { 70pt } else { width }).sum()
  tight.zip(is-long).map(((width, long)) => {
    if long or fixed > room or true not in is-long { calc.min(width.pt(), 220) * 1fr } else { width }
  })
}

// Typst has no control of orphans in tables. An unbreakable cell in a column of no width ties rows together.
#let ties(rows, x) = if rows > 2 * tied-rows {
  (1, rows - tied-rows + 1).map(y => table.cell(x: x, y: y, rowspan: tied-rows, breakable: false, inset: 0pt)[])
} else { () }

#let show-table(it) = block(breakable: it.rows.len() > 14, above: 14pt, {
  caption(it.title)
  set text(7pt)
  set par(leading: 0.5em)
  let count = it.columns.len()
  context table(
    columns: column-widths(it.columns, page.width - 2 * side-margin) + (0pt,),
    align: (x, y) => (if x < count and it.columns.at(x).numeric { right } else { left }) + (if y == 0 { bottom } else { top }),
    stroke: (x, y) => (bottom: if y == 0 { 0.6pt + ink } else { 0.4pt + rule }),
    inset: (x, y) => (left: if x == 0 { 0pt } else { 4.5pt }, right: 4.5pt, y: 3.6pt),
    table.header(..it.columns.map(column => text(6.5pt, soft, weight: "bold", wrapping(column.title, 22)))),
    ..ties(it.rows.len(), count),
    ..for (y, row) in it.rows.enumerate(start: 1) {
      row.enumerate().map(((x, cell)) => table.cell(x: x, y: y, breakable: false, table-cell(cell)))
    },
  )
  note(it.note)
})

// A label of a plot, set on its baseline. Its lengths are in parts of the plot's width.
#let plot-label(it, width) = context {
  let words = text(
    it.size * width, rgb(it.colour), weight: if it.bold { "bold" } else { "regular" }, top-edge: "baseline", it.text,
  )
  let length = measure(words).width
  let shifted = move(dx: -it.anchor * length, box(width: length + 1pt, words))
  place(top + left, dx: it.x * width, dy: it.y * width, rotate(it.angle * 1deg, origin: top + left, shifted))
}

#let layouts = (
  Paragraph: it => par(wrapping(it.text, 60)),
  Bullets: it => list(spacing: 0.9em, ..it.items.map(item => wrapping(item, 60))),
  Callout: it => block(
    width: 100%, inset: 10pt, breakable: false, fill: washes.at(it.tone), stroke: (left: 2.5pt + tones.at(it.tone)),
    {
      par(text(11pt, tones.at(it.tone), weight: "bold", wrapping(it.headline, 45)))
      for line in it.lines { par(wrapping(line, 60)) }
    },
  ),
  Facts: it => block(above: 12pt, below: 12pt, breakable: false, grid(
    columns: (1fr,) * 4, column-gutter: 10pt, row-gutter: 9pt,
    ..it.items.map(((label, value)) => text(6.5pt, soft, label) + linebreak() + text(8pt, wrapping(value, 20))),
  )),
  Tiles: it => block(breakable: false, grid(
    columns: (1fr,) * it.items.len(), gutter: 6pt, inset: 8pt, fill: (x, y) => washes.at(it.items.at(x).tone),
    ..it.items.map(tile => text(14pt, tones.at(tile.tone), weight: "bold", tile.value) + linebreak() + text(7pt, soft, tile.label)),
  )),
  Table: show-table,
  Figure: it => block(breakable: false, above: 14pt, {
    caption(it.title)
    block({
      image(bytes(it.svg), format: "svg", width: 100%, alt: it.title)
      for each in it.labels { context plot-label(each, page.width - 2 * side-margin) }
    })
    note(it.caption)
  }),
)

#if report.style.logo != () or report.style.utility != "" {
  let logo = if report.style.logo != () { (image(bytes(report.style.logo), height: 12mm, alt: report.style.utility),) } else { () }
  block(below: 16pt, grid(
    columns: (auto,) * logo.len() + (1fr,), gutter: 10pt, align: horizon,
    ..logo, text(11pt, weight: "bold", wrapping(report.style.utility, 45)),
  ))
}
#if report.kind != "" { block(below: 9pt, text(7.5pt, accent, weight: "bold", tracking: 0.6pt, upper(if report.style.language == "tr" { report.kind.replace("i", "İ") } else { report.kind }))) }
#block(below: 10pt, text(18pt, weight: "bold", wrapping(report.title, 30)))
#if report.subtitle != "" { block(below: 12pt, text(10pt, soft, report.subtitle)) }
#if report.stamps != () { block(below: 12pt, report.stamps.map(stamp).join(h(4pt))) }
#for section in report.sections {
  if section.title != "" { heading(level: 1, section.title) }
  for (index, each) in section.blocks.enumerate() {
    let opening = if index == 0 { ("Paragraph", "Tiles", "Bullets") } else { ("Paragraph", "Tiles") }
    let introduces = index < calc.min(2, section.blocks.len() - 1) and each.kind in opening
    if introduces { block(sticky: true, layouts.at(each.kind)(each)) } else { layouts.at(each.kind)(each) }
  }
}
