"""What the standard and the vendors say of tags, VRs and UIDs."""
