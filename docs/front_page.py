"""A MkDocs hook that makes the README the front page of the site, so that it is written once."""

from pathlib import Path

from mkdocs.structure.files import File


def on_files(files, config):
    """Add the README as index.md, with its links into docs/ made relative to that folder."""
    readme = (Path(config.config_file_path).parent / "README.md").read_text(encoding="utf-8")
    page = readme.replace("](docs/", "](").replace('src="docs/', 'src="')
    # The site's column is narrower than a README's, and the commands beside the figure need room.
    page = page.replace('width="340"', 'width="250"')
    files.append(File.generated(config, "index.md", content=page))
    return files
