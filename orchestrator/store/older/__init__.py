"""All that is known of formats 1 to 3, beyond their columns."""
