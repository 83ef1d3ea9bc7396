FROM elasticsearch:8.19.21
RUN bin/elasticsearch-plugin install --batch analysis-icu
