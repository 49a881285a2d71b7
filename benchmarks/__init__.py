"""Speed, scale and start-up, measured side by side. See docs/reference/performance.md."""
