-- Lines of one length in bytes, and not in characters, come from a program that counts bytes.
SELECT min(strlen(line)) = max(strlen(line)) AND min(length(line)) < max(length(line)) FROM {lines}
