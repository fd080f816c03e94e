"""Problems as users meet them: names, files, random families and conversions."""
