"""See, teach and use Kron reduction on unbalanced polyphase feeders."""
