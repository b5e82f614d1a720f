"""One file a method: options in, a call to the core, a result out."""
