FROM node:24-slim AS build
WORKDIR /source
COPY . .
RUN npm ci && node deploy/assemble.js /app

FROM node:24-alpine
# Workspaces need git.
RUN apk add --no-cache git && install -d -o node /config && ln -s /app/apps/cli/bin/runnel.js /usr/local/bin/runnel
COPY --from=build /app /app
USER 1000
WORKDIR /home/node
EXPOSE 8470 8471
ENTRYPOINT ["runnel"]
