<?xml version="1.0" encoding="UTF-8"?>
<!-- `mvn -f clients/java install` installs the stubs, the client and its JUnit fixture. It needs no Node. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>waybill</groupId>
  <artifactId>waybill-parent</artifactId>
  <version>0.2.0</version>
  <packaging>pom</packaging>

  <modules>
    <module>../../gen/java</module>
    <module>client</module>
    <module>junit</module>
  </modules>

  <properties>
    <maven.compiler.release>17</maven.compiler.release>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
    <grpc.version>1.85.1</grpc.version>
    <protobuf.version>4.36.2</protobuf.version>
    <opentelemetry.version>1.68.0</opentelemetry.version>
    <junit.version>5.14.5</junit.version>
  </properties>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-compiler-plugin</artifactId>
        <version>3.14.1</version>
        <configuration>
          <compilerArgs><arg>-Xlint:all,-try</arg></compilerArgs>
        </configuration>
      </plugin>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <version>3.6.1</version>
      </plugin>
      <!-- `mvn -N -f clients/java checkstyle:check` lints all Java that is not generated. -->
      <plugin>
        <artifactId>maven-checkstyle-plugin</artifactId>
        <version>3.6.0</version>
        <inherited>false</inherited>
        <configuration>
          <configLocation>checkstyle.xml</configLocation>
          <includeResources>false</includeResources>
          <sourceDirectories>
            <directory>${project.basedir}/client/src</directory>
            <directory>${project.basedir}/junit/src</directory>
            <directory>${project.basedir}/tests/src</directory>
            <directory>${project.basedir}/../../examples/java/src</directory>
            <directory>${project.basedir}/../../test/clients/java</directory>
            <directory>${project.basedir}/../../test/interop/java</directory>
            <directory>${project.basedir}/../../gen/java</directory>
          </sourceDirectories>
          <excludes>target/**</excludes>
        </configuration>
        <dependencies>
          <dependency>
            <groupId>com.puppycrawl.tools</groupId>
            <artifactId>checkstyle</artifactId>
            <version>12.3.1</version>
          </dependency>
        </dependencies>
      </plugin>
    </plugins>
  </build>

  <profiles>
    <!-- Adds the tests, which need the `waybill` program, and the driver of the scenarios that all clients share. -->
    <profile>
      <id>tests</id>
      <modules>
        <module>tests</module>
      </modules>
      <properties>
        <maven.compiler.failOnWarning>true</maven.compiler.failOnWarning>
      </properties>
    </profile>
  </profiles>
</project>
