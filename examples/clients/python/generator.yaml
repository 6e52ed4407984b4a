package_name_override: meshadmin_client
content_type_overrides:
  # The generator knows no images. A flame graph is text.
  image/svg+xml: text/plain
