FROM python:3.12.8-slim-bookworm
COPY . /source
RUN pip install --no-cache-dir '/source[all]' && rm -r /source && useradd --create-home --uid 10001 dicomseek
USER dicomseek
ENTRYPOINT ["dicomseek"]
