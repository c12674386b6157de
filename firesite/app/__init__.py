"""`firesite app`: a local web app over a study folder. It computes and words nothing of its own.

`server` starts it behind `guard`, and `pages` has a module for each screen. They work on a
`workspace.Workspace`, which holds one study's `open_study`, its `drafts` and its running `jobs`.

The browser gets finished HTML, and the shapes and colours of its maps. A request that changes
something is answered with the `parts` of the page to replace, or with an `error` to show in place.
"""
