"""The sections of the campaign file. The parent package derives everything else from them."""
