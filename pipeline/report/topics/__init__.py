"""Word each topic of the report as blocks of `content`. `outline` puts them in order.

The council's pages are `first_page`, `today`, `options`, `years`, `winners` and `trust`. They name
no setting, and use no word that only an analyst knows. The appendix is `plan` and `evidence`.
"""
