# The CDK construct makes the build context. With no RUN step, any machine builds for either architecture.
FROM node:24-alpine
ENV NODE_ENV=production
WORKDIR /app
COPY chunks ./chunks
COPY main.mjs deployment.json ./
USER node
ENTRYPOINT ["node", "main.mjs"]
