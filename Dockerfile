FROM python:3.13-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/sparekey \
    && /opt/sparekey/bin/pip install --no-cache-dir -c constraints.txt ".[postgres,mysql,ldap]"

FROM python:3.13-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin sparekey \
    && install -d -o sparekey -g sparekey -m 0700 /data
COPY --from=build /opt/sparekey /opt/sparekey
ENV PATH=/opt/sparekey/bin:$PATH SPAREKEY_DATA_DIR=/data
USER 10001
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["sparekey"]
CMD ["up", "--host", "0.0.0.0"]
