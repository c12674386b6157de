"""Word every finding once, and show it in the log, on the page and in the document.

`topics` turns results into the blocks of `content`. Those that an earlier stage logs take that
stage's own records. The others take `findings.Findings`, which holds all that a report is made of.

`outline` draws the figures (`charts`, `maps`) and puts the topics in order. `content.as_text`,
`page.render_page` and `document.write_document` then show the same blocks in their three forms.
"""
