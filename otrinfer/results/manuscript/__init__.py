"""The whole analysis as a document: what it says, and one file for each format."""
