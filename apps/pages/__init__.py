"""What all pages share: the palette, the glossary, paging and downloads."""
