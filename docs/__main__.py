"""Write the API page, and the output of the README's example."""

from docs import markdown, readme, reference

reference.PAGE.write_text(reference.page(), encoding="utf-8")
markdown.fill(readme.PAGE, readme.parts())
