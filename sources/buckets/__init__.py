"""Objects in S3, Google Cloud Storage and Azure Blob Storage. They need the extra `cloud`."""
