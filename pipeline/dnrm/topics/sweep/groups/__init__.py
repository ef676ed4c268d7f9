"""What `prevalence`, `network`, `content` and `keywords` add to the topic sampler. A plain model runs none of it."""
